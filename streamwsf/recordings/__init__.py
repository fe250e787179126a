"""`denoise` and `analyze` on files: the batch run, reports and figures. Internal."""
