"""Lee bounds: the curve of an outcome that is seen only for some."""
