"""What the exporters and the commands share."""
