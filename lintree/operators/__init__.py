"""Every linear map of the method, each a `scipy.sparse.linalg.LinearOperator`."""
