//! The sidecar's threads: an event loop per core for requests, and a runtime for everything else.
//!
//! A connection stays on one loop for life, so a request crosses no thread and wakes no other core.

use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::runtime::{Builder, Handle, Runtime};

/// Where a listener's connections run.
#[derive(Clone)]
pub struct EventLoops(Arc<[EventLoop]>);

struct EventLoop {
    handle: Handle,
    /// Each task holds a clone, so the count of references is the loop's load.
    load: Arc<()>,
}

impl EventLoops {
    /// Starts `count` event loops, which last as long as the process.
    pub fn start(count: NonZeroUsize) -> io::Result<Self> {
        let start = |number| {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let handle = runtime.handle().clone();
            std::thread::Builder::new().name(format!("postern-loop-{number}")).spawn(move || {
                crate::pace::exempt_this_thread();
                runtime.block_on(std::future::pending::<()>());
            })?;
            Ok(EventLoop { handle, load: Arc::default() })
        };
        (0..count.get()).map(start).collect::<io::Result<_>>().map(Self)
    }

    /// The runtime that the caller runs on.
    pub fn current() -> Self {
        Self(Arc::new([EventLoop { handle: Handle::current(), load: Arc::default() }]))
    }

    /// Runs a connection on the loop that has the fewest.
    pub fn spawn(&self, connection: impl Future<Output = ()> + Send + 'static) {
        if let Some(least) = self.0.iter().min_by_key(|it| Arc::strong_count(&it.load)) {
            let load = least.load.clone();
            least.handle.spawn(async move {
                connection.await;
                drop(load);
            });
        }
    }
}

/// The runtime for accepting, the store, key refresh and the admin listener. Its blocking threads,
/// which compile snapshots and scan them, give way to the event loops.
pub fn background() -> io::Result<Runtime> {
    const WORKERS: usize = 2;
    const BLOCKING: &str = "postern-work";
    // The runtime names its workers as it is built, before any blocking thread.
    let named = AtomicUsize::new(0);
    Builder::new_multi_thread()
        .worker_threads(WORKERS)
        .thread_name_fn(move || {
            let is_worker = named.fetch_add(1, Ordering::Relaxed) < WORKERS;
            if is_worker { "postern-tasks" } else { BLOCKING }.to_owned()
        })
        .on_thread_start(|| {
            if std::thread::current().name() == Some(BLOCKING) {
                give_way();
            }
        })
        .enable_all()
        .build()
}

/// Lowers the calling thread's priority, to about a tenth of a core that requests also want.
/// Threads that it starts inherit that. Only Linux has a priority for each thread.
fn give_way() {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}

/// Lets the process have as many sockets as the system allows it; the usual 1024 are too few.
pub fn raise_open_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
