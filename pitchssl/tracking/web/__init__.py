"""A model as a static page. page/ holds its sources, which are served as they are."""
