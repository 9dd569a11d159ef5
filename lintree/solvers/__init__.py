"""IRLS, AIRLS and ALS, and the driver that they share."""
