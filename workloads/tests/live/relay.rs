//! A relay between clients and a server, which may change what the clients send.

use shakedown_workloads::Endpoint;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::postgres::Postgres;

/// Each connection gets an editor of its own, which sees the client's bytes before the server does.
pub async fn relay<E>(server: &Postgres, new_editor: impl Fn() -> E + Send + 'static) -> Endpoint
where
    E: FnMut(&mut [u8]) + Send + 'static,
{
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), server.port);
    let own_port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        loop {
            let (client, _) = listener.accept().await.unwrap();
            tokio::spawn(pass_on(client, port, new_editor()));
        }
    });
    Endpoint::new("db", "127.0.0.1", own_port, "postgres", None, "postgres")
}

async fn pass_on(client: TcpStream, port: u16, mut edit: impl FnMut(&mut [u8])) -> std::io::Result<()> {
    let (mut from_server, mut to_server) = TcpStream::connect(("127.0.0.1", port)).await?.into_split();
    let (mut from_client, mut to_client) = client.into_split();
    tokio::spawn(async move { tokio::io::copy(&mut from_server, &mut to_client).await });
    let mut bytes = Vec::with_capacity(1 << 16);
    while from_client.read_buf(&mut bytes).await? > 0 {
        edit(&mut bytes);
        to_server.write_all(&bytes).await?;
        bytes.clear();
    }
    Ok(())
}
