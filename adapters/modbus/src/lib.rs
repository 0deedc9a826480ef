//! Modbus RTU and ASCII drives, and the ST-Servo NTL.
