//! The client behind a request, with the nodes as it sees them.

use std::ops::Deref;
use std::sync::Arc;

use drivegate_hub::{Caller, Source};

use super::space::{Drives, View};
use crate::stack::client::Client;

pub struct DriveClient<'a> {
    pub client: &'a Client<'a>,
    pub drives: &'a Arc<Drives>,
    pub view: View<'a>,
}

impl<'a> Deref for DriveClient<'a> {
    type Target = Client<'a>;

    fn deref(&self) -> &Client<'a> {
        self.client
    }
}

impl DriveClient<'_> {
    pub fn caller(&self) -> Caller {
        Caller { source: Source::OpcUa, user: self.session.user(), role: self.view.role }
    }
}
