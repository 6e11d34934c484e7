"""The ServerApp: the settings of a run, its round loop, and its folder."""
