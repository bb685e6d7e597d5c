"""The project's settings, checked by pydantic."""
