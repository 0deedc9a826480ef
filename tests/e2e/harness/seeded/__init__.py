"""The parts of the seeded test of the whole path, from a client's request to the drive's registers."""
