"""`tollhouse demo`: a sample upstream, and sample sellers, customers and history."""
