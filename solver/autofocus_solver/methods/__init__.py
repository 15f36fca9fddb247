"""The methods that a job can ask for. `table` lists them."""
