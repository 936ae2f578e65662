//! The `postern` command.

use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// SAFETY: this is the declaration in `mimalloc.h`, of a library that `ALLOCATOR` links. It takes
// no pointer, touches only memory that is free, and may be called on any thread at any time.
#[expect(unsafe_code, reason = "the mimalloc crate has no safe way to call it")]
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// mimalloc gives freed memory back only in the course of later allocations, which a sidecar hardly
/// makes. Without this it keeps the peak of a reload, which is twice the snapshot.
fn give_memory_back() {
    loop {
        std::thread::sleep(Duration::from_secs(1));
        // It does nothing on a thread that has never allocated.
        drop(std::hint::black_box(Box::new(0_u8)));
        mi_collect(true);
    }
}

fn main() -> std::process::ExitCode {
    // Without the thread, memory is only given back later.
    let _ = std::thread::Builder::new().name("postern-memory".into()).spawn(give_memory_back);
    postern::run_command_line()
}
