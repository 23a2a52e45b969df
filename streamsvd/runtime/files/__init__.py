"""Reading and writing files safely. Every stage may use this package; it knows none of them."""
