"""A model that another program serves by the UM-Bridge protocol."""
