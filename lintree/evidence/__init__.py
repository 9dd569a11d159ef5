"""What is known of a fit: exactness, outliers, undetermined entries and intervals."""
