//! SIKO SNA-AG05 and AG06 actuators on SIKONETZ5.
