"""Files: observations in the formats that people have, and saved models."""
