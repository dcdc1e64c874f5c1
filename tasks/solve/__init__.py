"""What joins each plant model to the pipeline."""
