//! A loopback proxy whose connections can die without a word to either end.

use std::sync::Arc;

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::Notify;

/// Dropping it closes every connection.
pub struct Proxy {
    pub port: u16,
    silence: Arc<Notify>,
    _runtime: Runtime,
}

impl Proxy {
    pub fn to(target: u16) -> Self {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).enable_io().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (port, silence) = (listener.local_addr().unwrap().port(), Arc::<Notify>::default());
        let shared = silence.clone();
        runtime.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, target, shared.clone()));
            }
        });
        Self { port, silence, _runtime: runtime }
    }

    /// The connections of this moment stay open, and carry nothing more. New ones work.
    pub fn silence(&self) {
        self.silence.notify_waiters();
    }
}

async fn relay(mut client: TcpStream, target: u16, silence: Arc<Notify>) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", target)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    tokio::select! {
        copied = tokio::io::copy_bidirectional(&mut client, &mut server) => return copied.map(drop),
        () = silence.notified() => {}
    }
    std::future::pending().await
}
