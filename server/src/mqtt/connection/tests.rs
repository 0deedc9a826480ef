//! The connection, against a scripted broker in virtual time.
