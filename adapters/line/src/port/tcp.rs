//! Serial device servers.

use std::io;
use std::time::Duration;

use tokio::net::TcpStream;

const CONNECT_TIME: Duration = Duration::from_secs(2);

pub async fn open(address: &str) -> Result<TcpStream, String> {
    let connect = async {
        let stream = tokio::time::timeout(CONNECT_TIME, TcpStream::connect(address))
            .await
            .map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "no answer in 2 s"))??;
        stream.set_nodelay(true)?;
        // Closing must discard unsent bytes: a command that arrives minutes later would still move a motor.
        stream.set_zero_linger()?;
        io::Result::Ok(stream)
    };
    connect.await.map_err(|error| format!("cannot connect to tcp://{address}: {error}"))
}
