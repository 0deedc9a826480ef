//! The certificate that the server starts with. Trouble with the stored one never stops the gateway.

use std::io;
use std::path::Path;

use drivegate_hub::Context;
use drivegate_hub::store::{Reporter, count_set_aside, owner, set_aside};
use tracing::error;

use crate::pki::Own;
use crate::settings::OpcUaSettings;

/// The user's, the one that an earlier start made, or a new one. Making one takes a while.
pub fn find_or_make(
    context: &Context,
    settings: &OpcUaSettings,
    found: Result<Option<Own>, String>,
) -> Result<Own, String> {
    let reporter = context.hub.metrics().stores().reporter("certificate", "files");
    let (certificate, key) = Own::paths(&context.data_dir);
    let files = [certificate, key];
    let counted = files.clone();
    reporter.count_damaged_files_with(move || counted.iter().map(|file| count_set_aside(file)).sum());
    let owner = || owner::check(&context.data_dir);
    match found {
        Ok(Some(own)) => return Ok(own),
        Ok(None) => owner().map_err(|error| format!("cannot make a certificate under data_dir: {error}"))?,
        Err(why) if settings.own_certificate.is_some() => return Err(why),
        Err(why) => {
            if let Err(cause) = owner().and_then(|()| set_damaged_aside(&files, &reporter)) {
                let fault = format!("{why} ({cause}); OPC UA has a new certificate until the gateway stops");
                error!("{fault}");
                reporter.set_fault(Some(fault));
                return Own::make(&context.name, &settings.hostnames);
            }
        }
    }
    let own = Own::make_and_store(&context.data_dir, &context.name, &settings.hostnames)?;
    if !files[0].exists() {
        reporter.set_fault(Some(
            "the OPC UA certificate cannot be stored, and lasts until the gateway stops".into(),
        ));
    }
    Ok(own)
}

/// A file that cannot be read just now may be sound, and every client trusts it. So it stays.
fn set_damaged_aside(files: &[impl AsRef<Path>], reporter: &Reporter) -> io::Result<()> {
    let present: Vec<_> = files.iter().map(AsRef::as_ref).filter(|file| file.exists()).collect();
    present.iter().try_for_each(|file| std::fs::read(file).map(drop))?;
    present.iter().try_for_each(|file| set_aside(file).map(drop))?;
    let note =
        "The OPC UA certificate or its key was damaged, and is set aside. Clients must trust the new one";
    error!("{note}");
    reporter.damaged(note.into(), 1);
    Ok(())
}
