//! This machine's serial ports, by names that outlast a restart.

use std::path::{Path, PathBuf};

use tokio_serial::SerialPortType;

/// Where udev keeps its links: by the adapter's serial number, or else by its socket.
const LINKS: [&str; 2] = ["/dev/serial/by-id", "/dev/serial/by-path"];

/// A serial port.
pub struct PortInfo {
    /// Its stable name, if it has one, and otherwise its device.
    pub name: PathBuf,
    /// Its device, whose number can change.
    pub device: PathBuf,
    /// The adapter's maker and product.
    pub adapter: String,
}

/// Every port, USB adapters first.
pub fn list() -> Result<Vec<PortInfo>, tokio_serial::Error> {
    // The library panics without it, as in some containers.
    if cfg!(target_os = "linux") && !Path::new("/sys/class/tty").exists() {
        return Ok(Vec::new());
    }
    let describe = |port: tokio_serial::SerialPortInfo| {
        let device = PathBuf::from(port.port_name);
        let adapter = match port.port_type {
            SerialPortType::UsbPort(usb) => {
                let id = format!("(USB {:04x}:{:04x})", usb.vid, usb.pid);
                [usb.manufacturer, usb.product, Some(id)].into_iter().flatten().collect::<Vec<_>>().join(" ")
            }
            _ => String::new(),
        };
        PortInfo { name: stable_name(&device), device, adapter }
    };
    let mut ports: Vec<_> = tokio_serial::available_ports()?.into_iter().map(describe).collect();
    ports.sort_by_key(|port| (port.adapter.is_empty(), port.name.clone()));
    Ok(ports)
}

/// The stable link to `port`, or else `port` itself. A link is taken to be the user's own stable name.
pub fn stable_name(port: &Path) -> PathBuf {
    link_in(&LINKS.map(Path::new), port).unwrap_or_else(|| port.into())
}

fn link_in(folders: &[&Path], port: &Path) -> Option<PathBuf> {
    let device = port.canonicalize().ok().filter(|_| !port.is_symlink())?;
    folders.iter().find_map(|folder| {
        let links = folder.read_dir().ok()?.flatten().map(|entry| entry.path());
        links.filter(|link| link.canonicalize().is_ok_and(|target| target == device)).min()
    })
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_named_by_its_adapter_or_else_by_its_socket() {
        let root = tempfile::tempdir().unwrap();
        let at = |path: &str| root.path().join(path);
        ["id", "path"].map(at).iter().for_each(|folder| std::fs::create_dir(folder).unwrap());
        ["tty0", "tty1", "tty2"].map(at).iter().for_each(|file| std::fs::write(file, "").unwrap());
        for (link, target) in [("id/ftdi", "../tty0"), ("path/usb-1", "../tty0"), ("path/usb-2", "../tty1")] {
            std::os::unix::fs::symlink(target, at(link)).unwrap();
        }
        let name = |port| link_in(&[&at("id"), &at("path")], &at(port));
        assert_eq!(name("tty0"), Some(at("id/ftdi")));
        assert_eq!(name("tty1"), Some(at("path/usb-2")));
        assert_eq!(name("tty2"), None);
        assert_eq!(name("path/usb-1"), None);
    }
}
