"""The neural model: CAM++ embeddings and pyannote segmentation on ONNX Runtime."""
