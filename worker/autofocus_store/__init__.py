"""What the service and the workers share: the settings, the job store and the broker. Nothing here is public."""
