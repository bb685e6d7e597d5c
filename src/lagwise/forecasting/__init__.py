"""From a regressor to a forecast of the whole horizon."""
