"""Device memory as records of typed fields. Imported only once there is a dataset."""
