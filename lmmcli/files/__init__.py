"""What people write and what we store: schemas, readers, parameter files and path archives."""
