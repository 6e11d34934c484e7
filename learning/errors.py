"""The error for data or a model that cannot be used."""


class TaskError(ValueError):
    """The data or the model is missing, damaged or does not fit the settings."""
