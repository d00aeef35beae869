"""The networks, the tracker that users hold, and its file. Imports only `signal`."""
