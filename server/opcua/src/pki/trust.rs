//! Which clients' certificates are trusted. The folders are the only state, so `drivegate cert` needs no
//! running gateway, and a running gateway sees its work at once.

use std::path::{Path, PathBuf};
use std::{fs, io};

use opcua::crypto::X509;

use super::files::{read_certificate, store, thumbprint};

/// Anyone who reaches the port can add a held certificate, so the oldest make room.
const MOST_HELD: usize = 100;

/// What has been decided about a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Its client is refused, and no longer reported.
    Rejected,
    /// Its client may connect.
    Trusted,
    /// Its client was refused, and nobody has decided yet.
    Held,
}

impl Standing {
    const ALL: [Self; 3] = [Self::Rejected, Self::Trusted, Self::Held];

    /// The name of its folder.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Rejected => "rejected",
            Self::Trusted => "trusted",
            Self::Held => "held",
        }
    }
}

/// A stored certificate.
#[derive(Debug)]
pub struct Entry {
    /// The folder that it is in.
    pub standing: Standing,
    /// Its file.
    pub path: PathBuf,
    /// Its content.
    pub certificate: X509,
}

/// The folders of clients' certificates.
#[derive(Debug)]
pub struct Trust {
    root: PathBuf,
}

impl Trust {
    /// The folders under `data_dir`. They need not exist.
    pub fn new(data_dir: &Path) -> Self {
        Self { root: data_dir.join("pki") }
    }

    /// Its `data_dir`, as it would be typed in a shell from any folder.
    pub fn shown_data_dir(&self) -> String {
        let folder = self.root.parent().unwrap_or(&self.root);
        let text = std::path::absolute(folder).unwrap_or_else(|_| folder.into()).display().to_string();
        let is_plain = text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter));
        if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
    }

    /// Makes the folders, so that they are the gateway's even if root runs `drivegate cert`.
    pub fn make_folders(&self) -> io::Result<()> {
        Standing::ALL
            .into_iter()
            .try_for_each(|standing| fs::create_dir_all(self.root.join(standing.as_str())))
    }

    fn entries(&self, standing: Standing) -> impl Iterator<Item = Entry> {
        let files = fs::read_dir(self.root.join(standing.as_str())).into_iter().flatten().flatten();
        files.filter_map(move |file| {
            Some(Entry { standing, certificate: read_certificate(&file.path()).ok()?, path: file.path() })
        })
    }

    /// Every certificate: the rejected, the trusted, then the held.
    pub fn list(&self) -> impl Iterator<Item = Entry> {
        Standing::ALL.into_iter().flat_map(|standing| self.entries(standing))
    }

    /// The entries that are this very certificate, the one that counts first.
    pub fn find(&self, certificate: &X509) -> impl Iterator<Item = Entry> {
        let wanted = certificate.as_byte_string();
        self.list().filter(move |entry| entry.certificate.as_byte_string() == wanted)
    }

    /// Keeps an unknown certificate for a decision.
    pub fn hold(&self, certificate: &X509) -> io::Result<()> {
        self.root.parent().map_or(Ok(()), drivegate_hub::store::owner::check)?;
        let mut held: Vec<_> = self.entries(Standing::Held).map(|entry| entry.path).collect();
        held.sort_by_cached_key(|path| fs::metadata(path).and_then(|facts| facts.modified()).ok());
        held.iter().rev().skip(MOST_HELD - 1).try_for_each(fs::remove_file)?;
        self.set(certificate, Standing::Held)
    }

    /// Puts a certificate in one folder, and takes it out of the others.
    pub fn set(&self, certificate: &X509, standing: Standing) -> io::Result<()> {
        let path = self.root.join(standing.as_str()).join(format!("{}.der", thumbprint(certificate)));
        store(&path, certificate.as_byte_string().as_ref(), 0o644)?;
        self.find(certificate)
            .filter(|entry| entry.path != path)
            .try_for_each(|entry| fs::remove_file(entry.path))
    }
}
