"""The temporal networks of the second release, which its models and their adaptations are made of."""
