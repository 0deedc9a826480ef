//! The client behind a request, and the services that the stack leaves to the application.

use std::sync::Arc;

use futures::future::BoxFuture;
use opcua::types::{ObjectId, StatusCode};

use super::application::{AddressSpace, Viewer};
use super::channel::ChannelInfo;
use super::message::{Answer, Body, Responder};
use super::server::Server;
use super::session::{Session, Sessions};

/// What every service of an activated session is given.
pub struct Client<'a> {
    pub server: &'a Arc<Server>,
    pub sessions: &'a Sessions,
    pub session: &'a Arc<Session>,
    pub viewer: Viewer,
    pub responder: Responder,
    pub link: &'a ChannelInfo,
}

impl<'a> Client<'a> {
    pub fn address_space(&self) -> Box<dyn AddressSpace + 'a> {
        self.server.application.address_space(self.viewer)
    }
}

/// What a service gives back.
pub enum Response {
    Now(Body),
    /// It waits for something slow, and the connection goes on meanwhile.
    Later(BoxFuture<'static, Answer>),
}

/// The View, Attribute and Method service sets.
pub trait NodeServices: Send + Sync {
    /// Serves a request of this kind; `None` for one of any other service set.
    fn serve(
        self: Arc<Self>,
        client: &Client<'_>,
        encoding: ObjectId,
        request: &Body,
    ) -> Result<Option<Response>, StatusCode>;
}
