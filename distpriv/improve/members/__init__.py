"""The search for members: splits clusters and lowers their squared error, within a radius."""
