"""Data, partitions and models. Imports no Flower."""
