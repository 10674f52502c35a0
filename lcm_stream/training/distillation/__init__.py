"""Training the bottleneck i-vector model, with CAM++ and segmentation-3.0 as teachers."""
