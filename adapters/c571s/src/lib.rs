//! The Melec C-571S controller.
