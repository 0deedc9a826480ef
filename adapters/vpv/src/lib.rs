//! CKD Nikki Denso VPV servo drivers.
