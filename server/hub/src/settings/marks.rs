//! Where under `data_dir` a drive's marks are kept.

use std::path::{Path, PathBuf};

use drivegate_line::PortName;
use sha2::{Digest, Sha256};

/// Format 1 has a folder for each device's name, format 2 one for each port and in it for each address.
pub const FOLDERS: [&str; 2] = ["marks-v1", "marks-v2"];
/// File systems take names of 255 bytes, and some encrypted ones only 143.
const LONGEST_NAME: usize = 140;

pub fn by_name(data_dir: &Path, device: &str) -> PathBuf {
    data_dir.join(FOLDERS[0]).join(device)
}

pub fn by_address(data_dir: &Path, port: &PortName, address: u8) -> PathBuf {
    let escape = |byte: u8| match byte {
        b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'-' | b'_' | b'.' => char::from(byte).into(),
        _ => format!("%{byte:02X}"),
    };
    let mut name: String = port.to_string().bytes().map(escape).collect();
    if name.len() > LONGEST_NAME {
        let digest = format!("{:x}", Sha256::digest(&name));
        name = format!("{}~{}", &digest[..16], &name[name.len() - (LONGEST_NAME - 17)..]);
    }
    data_dir.join(FOLDERS[1]).join(name).join(address.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_port_has_a_folder_of_its_own_whose_name_fits() {
        let folder = |port: PortName| by_address(Path::new("data"), &port, 7);
        assert_eq!(
            folder(PortName::Serial("/dev/ttyUSB0".into())),
            Path::new("data/marks-v2/%2Fdev%2FttyUSB0/7")
        );
        assert_eq!(
            folder(PortName::Tcp("nport:4001".into())),
            Path::new("data/marks-v2/tcp%3A%2F%2Fnport%3A4001/7")
        );
        let [one, other] =
            ["a", "b"].map(|first| folder(PortName::Serial(format!("{first}{}", "/x".repeat(200)).into())));
        assert!(one != other && one.iter().all(|level| level.len() <= LONGEST_NAME));
    }
}
