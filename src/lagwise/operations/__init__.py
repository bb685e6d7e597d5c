"""Daily operation: schedules, delivery, monitoring, incidents and notifications."""
