"""The paper's networks, which read single frames."""
