//! Notices that policy files have changed, and waits until they have stopped changing.
//!
//! What counts is the [`Listing`]. Events from the system only cut short the wait for the next
//! look at it, and tell which files are still open for writing.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use super::Listing;

/// How often the files are looked at when no event comes, as on a network file system.
const POLL: Duration = Duration::from_secs(1);
/// How long the files must stay as they are.
const SETTLE: Duration = Duration::from_millis(150);
/// How long a writer that keeps a file open, and writes nothing, is waited for.
const WRITER_PATIENCE: Duration = Duration::from_secs(30);

/// Watches policy paths from the moment it is made.
pub struct Changes {
    paths: Vec<PathBuf>,
    /// The state last handed out.
    seen: Listing,
    watcher: Option<RecommendedWatcher>,
    watched: BTreeSet<PathBuf>,
    remote: Remote,
    bell: Receiver<()>,
}

/// Steers a [`Changes`] from another thread.
#[derive(Clone)]
pub struct Remote {
    shared: Arc<Mutex<Shared>>,
    bell: SyncSender<()>,
}

#[derive(Default)]
struct Shared {
    demanded: bool,
    stopped: bool,
    /// The files written to and not closed since, with the time of the last write.
    open: HashMap<PathBuf, Instant>,
}

/// Why it is time to load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The files have changed, and have settled.
    Changed,
    /// Someone asked.
    Demanded,
    /// The deadline has come with no change.
    Unchanged,
}

impl Changes {
    /// Starts watching. Make it before the first load, so that no change falls in between.
    pub fn new(paths: &[PathBuf]) -> Self {
        let (ring, bell) = sync_channel(1);
        let remote = Remote {
            shared: Arc::default(),
            bell: ring,
        };
        let listener = remote.clone();
        let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
            event.into_iter().for_each(|event| listener.hear(event));
        });
        let mut changes = Self {
            paths: paths.to_vec(),
            seen: Listing::default(),
            watcher: watcher.ok(),
            watched: BTreeSet::new(),
            remote,
            bell,
        };
        changes.seen = changes.look();
        changes
    }

    /// The handle for other threads.
    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// The files as they were when [`Self::next`] last returned.
    pub fn listing(&self) -> &Listing {
        &self.seen
    }

    /// Blocks until there is cause to load; `None` once stopped.
    pub fn next(&mut self, deadline: Option<Instant>) -> Option<Cause> {
        let mut unsettled: Option<Listing> = None;
        loop {
            if unsettled.is_some() {
                std::thread::sleep(SETTLE);
            } else {
                let left = deadline.map(|it| it.saturating_duration_since(Instant::now()));
                let wait = left.map_or(POLL, |left| left.min(POLL));
                if self.bell.recv_timeout(wait) == Err(RecvTimeoutError::Disconnected) {
                    return None;
                }
            }
            let now = self.look();
            let mut shared = self.remote.lock();
            if shared.stopped {
                return None;
            }
            shared
                .open
                .retain(|_, written| written.elapsed() < WRITER_PATIENCE);
            let is_open = now
                .files
                .iter()
                .any(|file| shared.open.contains_key(&file.real));
            let is_changed = !now.is_like(&self.seen);
            let is_settled = !is_open && unsettled.as_ref().is_some_and(|it| it.is_like(&now));
            let cause = if is_changed && !is_settled {
                unsettled = Some(now);
                continue;
            } else if std::mem::take(&mut shared.demanded) {
                Cause::Demanded
            } else if is_changed {
                Cause::Changed
            } else if deadline.is_some_and(|it| it <= Instant::now()) {
                Cause::Unchanged
            } else {
                unsettled = None;
                continue;
            };
            self.seen = now;
            return Some(cause);
        }
    }

    /// Lists the files, and watches the folders that they are in now.
    fn look(&mut self) -> Listing {
        let listing = Listing::of(&self.paths);
        if let Some(watcher) = &mut self.watcher {
            // A folder that was replaced under its old name needs watching again.
            if !listing.is_like(&self.seen) || !self.watched.iter().eq(&listing.folders) {
                let folders: BTreeSet<PathBuf> = listing.folders.iter().cloned().collect();
                // The poll makes up for a watch that fails.
                for gone in self.watched.difference(&folders) {
                    let _ = watcher.unwatch(gone);
                }
                for folder in &folders {
                    let _ = watcher.watch(folder, RecursiveMode::NonRecursive);
                }
                self.watched = folders;
            }
        }
        listing
    }
}

impl Remote {
    /// Asks for a load, whether or not anything has changed.
    pub fn demand(&self) {
        self.lock().demanded = true;
        self.ring();
    }

    /// Ends the watch.
    pub fn stop(&self) {
        self.lock().stopped = true;
        self.ring();
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ring(&self) {
        // A full channel has rung already.
        let _ = self.bell.try_send(());
    }

    fn hear(&self, event: Event) {
        let mut shared = self.lock();
        match event.kind {
            // Only Linux also tells when the writer closes the file.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                shared
                    .open
                    .extend(event.paths.into_iter().map(|path| (path, Instant::now())));
                return;
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Modify(ModifyKind::Name(_))
            | EventKind::Remove(_) => {
                for path in &event.paths {
                    shared.open.remove(path);
                }
            }
            EventKind::Access(_) => return,
            _ => {}
        }
        self.ring();
    }
}
