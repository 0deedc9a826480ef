//! Our end of an OPC UA TCP connection: frames, chunks and their security (OPC 10000-6, 6.7 and 7.1).

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use opcua::core::comms::message_chunk::{MessageChunk, MessageChunkType, MessageIsFinalType};
use opcua::core::comms::secure_channel::{Role, SecureChannel};
use opcua::core::comms::sequence_number::SequenceNumberHandle;
use opcua::crypto::{AesDerivedKeys, CertificateStore, SecurityPolicy};
use opcua::types::{ByteString, ChannelSecurityToken, Error, SimpleBinaryEncodable, StatusCode};
use parking_lot::RwLock;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::TcpStream;

use super::unseal;
use crate::stack::limits::{CHUNK_BYTES, GUEST_MESSAGE_BYTES, UNREACHABLE};
use crate::stack::message::{Body, Message};

/// A frame begins with three letters, a flag, and its length.
const HEADER: usize = 8;
/// Room for padding and a signature.
const SECURITY_MARGIN: usize = 2048;

/// Why a connection ends. The peer is told, if it is still there.
#[derive(Debug)]
pub struct Closed {
    pub status: StatusCode,
    pub reason: String,
}

impl Closed {
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self { status, reason: reason.into() }
    }

    pub fn by_peer() -> Self {
        Self::new(StatusCode::BadConnectionClosed, "the connection was closed")
    }

    /// Says no more, since a peer must not learn how a decryption failed.
    pub fn unsound() -> Self {
        Self::new(StatusCode::BadSecurityChecksFailed, "a message is malformed, or fails its security checks")
    }
}

impl From<Error> for Closed {
    fn from(error: Error) -> Self {
        Self::new(error.status(), "a message is malformed")
    }
}

impl From<io::Error> for Closed {
    fn from(error: io::Error) -> Self {
        Self::new(StatusCode::BadConnectionClosed, error.to_string())
    }
}

/// The secrets of one of a channel's successive tokens.
pub struct Token {
    pub public: ChannelSecurityToken,
    pub own_nonce: ByteString,
    pub client_nonce: ByteString,
}

/// A socket that carries whole messages.
pub struct Channel {
    /// Seals what is sent.
    pub secure: SecureChannel,
    /// The largest chunk that the peer takes.
    pub chunk_bytes: usize,
    /// The largest message that we take.
    pub message_bytes: usize,
    /// The keys of the client's chunks, on an encrypted channel.
    client_keys: Option<AesDerivedKeys>,
    /// A token that has been issued, and that the client has not used yet.
    renewal: Option<Token>,
    stream: TcpStream,
    input: BytesMut,
    output: BytesMut,
    /// The request id and the body so far of a message of several chunks.
    partial: Option<(u32, Vec<u8>)>,
    sent: SequenceNumberHandle,
    /// The sequence number of the last chunk.
    received: Option<u32>,
}

impl Channel {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        // A client whose cable was pulled says no goodbye, and what it monitors would be polled until its session ends.
        let socket = SockRef::from(&stream);
        socket.set_tcp_keepalive(
            &TcpKeepalive::new().with_time(UNREACHABLE / 2).with_interval(UNREACHABLE / 12),
        )?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(UNREACHABLE))?;
        // The library would read a key from a folder for each connection. Ours is set from memory.
        let no_store = Arc::new(RwLock::new(CertificateStore::new(Path::new("/dev/null"))));
        Ok(Self {
            secure: SecureChannel::new(no_store, Role::Server, Arc::default()),
            chunk_bytes: CHUNK_BYTES,
            message_bytes: GUEST_MESSAGE_BYTES,
            client_keys: None,
            renewal: None,
            stream,
            input: BytesMut::new(),
            output: BytesMut::new(),
            partial: None,
            sent: SequenceNumberHandle::new(true),
            received: None,
        })
    }

    /// How long, at the least, what has been read had to wait for that.
    pub fn time_in_socket(&self) -> Duration {
        drivegate_hub::time_in_socket(&self.stream)
    }

    /// Takes a new token. The one before it stays in use until the client changes over.
    pub fn issue(&mut self, token: Token) {
        if self.secure.secure_channel_id() == 0 {
            self.adopt(token);
        } else if let Some(unused) = self.renewal.replace(token) {
            self.adopt(unused);
        }
    }

    /// The id of the newest token.
    pub fn token_id(&self) -> u32 {
        self.renewal.as_ref().map_or(self.secure.token_id(), |token| token.public.token_id)
    }

    fn adopt(&mut self, token: Token) {
        let (policy, own, client) = (self.secure.security_policy(), token.own_nonce, token.client_nonce);
        self.secure.set_security_token(token.public);
        if policy != SecurityPolicy::None {
            self.client_keys = Some(policy.make_secure_channel_keys(own.as_ref(), client.as_ref()));
            self.secure.set_local_nonce(own.as_ref());
            self.secure.set_remote_nonce(client.as_ref());
            self.secure.derive_keys();
        }
    }

    /// The bytes that wait to be sent.
    pub fn backlog(&self) -> usize {
        self.output.len()
    }

    /// Waits until some bytes can move, and moves them. It can be cancelled without loss.
    pub async fn pump(&mut self, read: bool) -> Result<(), Closed> {
        let interest = match (read, self.output.is_empty()) {
            (true, true) => Interest::READABLE,
            (true, false) => Interest::READABLE | Interest::WRITABLE,
            (false, false) => Interest::WRITABLE,
            (false, true) => return std::future::pending().await,
        };
        // A peer that never pauses must not keep the thread.
        tokio::task::coop::consume_budget().await;
        let ready = self.stream.ready(interest).await?;
        if ready.is_writable() && !self.output.is_empty() {
            let written = unless_blocked(self.stream.try_write(&self.output))?;
            self.output.advance(written.unwrap_or(0));
            if self.output.is_empty() && self.output.try_reclaim(4 * CHUNK_BYTES) {
                self.output = BytesMut::new();
            }
        }
        if read && ready.is_readable() {
            self.input.reserve(CHUNK_BYTES / 4);
            if unless_blocked(self.stream.try_read_buf(&mut self.input))? == Some(0) {
                return Err(Closed::by_peer());
            }
        }
        Ok(())
    }

    /// Sends all that waits, and lets the peer close first: closing with input unread would reset the
    /// connection, and the peer could lose our last words.
    pub async fn finish(&mut self) -> Result<(), Closed> {
        self.stream.write_all(&self.output).await?;
        self.stream.shutdown().await?;
        tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await?;
        Ok(())
    }

    /// The next frame, if all of it has arrived.
    pub fn take_frame(&mut self) -> Result<Option<Bytes>, Closed> {
        let Some(mut length) = self.input.get(4..HEADER) else { return Ok(None) };
        if ![b"HEL", b"OPN", b"MSG", b"CLO"].iter().any(|kind| self.input.starts_with(*kind)) {
            return Err(Closed::new(StatusCode::BadTcpMessageTypeInvalid, "this is not OPC UA TCP"));
        }
        let length = length.get_u32_le() as usize;
        if !(HEADER..=CHUNK_BYTES).contains(&length) {
            let reason = format!("a chunk has {length} bytes; the most is {CHUNK_BYTES}");
            return Err(Closed::new(StatusCode::BadTcpMessageTooLarge, reason));
        }
        Ok((self.input.len() >= length).then(|| self.input.split_to(length).freeze()))
    }

    /// Waits for the next frame.
    pub async fn frame(&mut self) -> Result<Bytes, Closed> {
        loop {
            if let Some(frame) = self.take_frame()? {
                return Ok(frame);
            }
            self.pump(true).await?;
        }
    }

    /// Checks and decrypts a MSG chunk, and gives the message that it completes.
    pub fn absorb(&mut self, frame: &[u8]) -> Result<Option<Message>, Closed> {
        let Some((headers, sealed)) =
            frame.split_at_checked(HEADER + 8).filter(|_| frame.starts_with(b"MSG"))
        else {
            return Err(Closed::new(StatusCode::BadTcpMessageTypeInvalid, "a request was expected"));
        };
        let mut ids = &headers[HEADER..];
        let (channel_id, token_id) = (ids.get_u32_le(), ids.get_u32_le());
        if let Some(token) = self.renewal.take_if(|token| token.public.token_id == token_id) {
            self.adopt(token);
        }
        if (channel_id, token_id) != (self.secure.secure_channel_id(), self.secure.token_id()) {
            return Err(Closed::new(
                StatusCode::BadTcpSecureChannelUnknown,
                "a chunk is for another channel",
            ));
        }
        let content = match &self.client_keys {
            Some(keys) => unseal::symmetric(self.secure.security_policy(), keys, headers, sealed),
            None => Some(sealed.to_vec()),
        };
        let content = content.ok_or_else(Closed::unsound)?;
        let (request_id, piece) = self.in_sequence(&content)?;

        let (id, mut body) = self.partial.take().unwrap_or((request_id, Vec::new()));
        if id != request_id {
            return Err(Closed::new(
                StatusCode::BadSequenceNumberInvalid,
                "the chunks of two messages are mixed",
            ));
        }
        body.extend_from_slice(piece);
        if body.len() > self.message_bytes {
            let reason = format!("a message has more than {} bytes", self.message_bytes);
            return Err(Closed::new(StatusCode::BadRequestTooLarge, reason));
        }
        match headers[3] {
            b'F' => return Ok(Some(Message { kind: MessageChunkType::Message, id, body: Body(body) })),
            b'C' => self.partial = Some((id, body)),
            b'A' => {}
            _ => return Err(Closed::unsound()),
        }
        Ok(None)
    }

    /// Splits a chunk's content into its request id and its piece of a body. A replayed chunk is refused.
    pub fn in_sequence<'a>(&mut self, content: &'a [u8]) -> Result<(u32, &'a [u8]), Closed> {
        let (mut header, piece) = content.split_at_checked(8).ok_or_else(Closed::unsound)?;
        let number = header.get_u32_le();
        let follows = |last: u32| number == last.wrapping_add(1) || last >= u32::MAX - 1024 && number < 1024;
        if !self.received.replace(number).is_none_or(follows) {
            return Err(Closed::new(StatusCode::BadSequenceNumberInvalid, "a chunk is out of sequence"));
        }
        Ok((header.get_u32_le(), piece))
    }

    /// Queues an Acknowledge or an Error.
    pub fn send_plain(&mut self, frame: &impl SimpleBinaryEncodable) -> Result<(), Closed> {
        Ok(frame.encode(&mut (&mut self.output).writer())?)
    }

    /// The most bytes of a message that fit in one chunk.
    pub fn body_bytes(&self, kind: MessageChunkType) -> Result<usize, Closed> {
        Ok(MessageChunk::body_size_from_message_size(kind, &self.secure, self.chunk_bytes)?.max(1))
    }

    /// Queues a message.
    pub fn send(&mut self, message: &Message) -> Result<(), Closed> {
        let mut pieces = message.body.0.chunks(self.body_bytes(message.kind)?).peekable();
        while let Some(piece) = pieces.next() {
            let is_final = match pieces.peek() {
                Some(_) => MessageIsFinalType::Intermediate,
                None => MessageIsFinalType::Final,
            };
            let chunk = MessageChunk::new(
                self.sent.current(),
                message.id,
                message.kind,
                is_final,
                &self.secure,
                piece,
            )?;
            self.sent.increment(1);
            let mut sealed = vec![0; chunk.data.len() + SECURITY_MARGIN];
            let length = self.secure.apply_security(&chunk, &mut sealed);
            sealed.truncate(length.map_err(|status| Closed::new(status, "cannot secure a message"))?);
            self.output.extend_from_slice(&sealed);
        }
        Ok(())
    }
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
