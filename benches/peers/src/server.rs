//! The processes that are measured. All listen on loopback, and end when dropped.

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use rustix::thread::{CpuSet, sched_setaffinity};

const PATIENCE: Duration = Duration::from_secs(300);
const RELOADED: &str = "policy reloaded";
pub const ADMIN_TOKEN: &str = "a-token-for-this-benchmark-and-nothing-else";
pub const SERVER_CORE: usize = 0;
pub const CLIENT_CORE: usize = 1;

pub struct Server {
    child: Child,
    log: Receiver<String>,
    pub address: String,
}

/// A scratch folder.
pub struct Folder(tempfile::TempDir);

/// Keeps this thread, and the processes that it starts from now on, on one core.
pub fn pin(core: usize) -> Result<()> {
    set_affinity(None, core)
}

fn set_affinity(thread: Option<Pid>, core: usize) -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core);
    Ok(sched_setaffinity(thread, &cores)?)
}

/// From now on, any other thread that wants this thread's core gets it at once.
pub fn run_only_when_idle() -> Result<()> {
    let thread = rustix::thread::gettid().as_raw_nonzero().to_string();
    output(Command::new("chrt").args(["--idle", "--pid", "0", &thread])).map(drop)
}

/// What a command prints, if it succeeds.
pub fn output(command: &mut Command) -> Result<String> {
    let finished = command.output().with_context(|| format!("{command:?}"))?;
    ensure!(finished.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&finished.stderr));
    Ok(String::from_utf8(finished.stdout)?.trim().to_owned())
}

/// A line of a process's status, such as `VmRSS`, in megabytes.
pub fn megabytes(process: u32, line: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let value = status.lines().find_map(|it| it.strip_prefix(line)?.strip_prefix(':')?.strip_suffix("kB"));
    Ok(value.context("no such line")?.trim().parse::<f64>()? * 1024.0 / 1e6)
}

/// The program behind [`Server::spinner`]. It listens only to show that it has started.
pub fn spin(address: &str) -> Result<()> {
    let (_started, start) = (TcpListener::bind(address)?, Instant::now());
    while start.elapsed() < PATIENCE {
        // Even at the lowest priority it gets a turn now and then, which would last until the kernel's next tick.
        std::thread::yield_now();
    }
    Ok(())
}

/// An address below the ports that the kernel hands out, so that no other socket takes it meanwhile.
pub fn free_address() -> Result<String> {
    let mut addresses = (0..100).map(|_| format!("127.0.0.1:{}", fastrand::u16(10_000..32_000)));
    addresses.find(|address| TcpListener::bind(address).is_ok()).context("no free port")
}

impl Server {
    /// Starts a command, and waits until it listens on `address`.
    pub fn start(command: &mut Command, address: String) -> Result<Self> {
        let mut child =
            command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().with_context(|| format!("{command:?}"))?;
        let (lines, log) = channel();
        let errors = BufReader::new(child.stderr.take().context("no pipe")?);
        std::thread::spawn(move || errors.lines().map_while(Result::ok).try_for_each(|line| lines.send(line)));
        let (mut server, start) = (Self { child, log, address }, Instant::now());
        while TcpStream::connect(&server.address).is_err() {
            let is_alive = server.child.try_wait()?.is_none() && start.elapsed() < PATIENCE;
            ensure!(is_alive, "{command:?} did not start: {:#?}", Vec::from_iter(server.log.try_iter()));
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(server)
    }

    /// `postern serve` with default settings and metrics on, once it is ready.
    pub fn postern(binary: &Path, arguments: &[&str]) -> Result<Self> {
        let (mut command, address) = (Command::new(binary), free_address()?);
        command.args(["serve", "--grpc", &address, "--log-format", "json"]).env("POSTERN_HTTP", "127.0.0.1:0");
        let server = Self::start(command.args(arguments).env("POSTERN_ADMIN_TOKEN", ADMIN_TOKEN), address)?;
        server.wait_for("\"message\":\"ready\"")?;
        Ok(server)
    }

    pub fn constant() -> Result<Self> {
        Self::own("constant")
    }

    /// The constant server, but it has Envoy set and remove as many headers as Postern does.
    pub fn constant_with_headers() -> Result<Self> {
        Self::own("constant-with-headers")
    }

    fn own(program: &str) -> Result<Self> {
        let address = free_address()?;
        Self::start(Command::new(std::env::current_exe()?).args([program, &address]), address)
    }

    /// Keeps this core from halting, whenever nothing else wants it. A virtual core that has halted
    /// can take milliseconds to wake, which would make an idle server look as slow as a busy one.
    pub fn spinner() -> Result<Self> {
        let address = free_address()?;
        Self::start(
            Command::new("chrt").args(["--idle", "0"]).arg(std::env::current_exe()?).args(["spin", &address]),
            address,
        )
    }

    /// Reads the log up to a line that holds `text`.
    pub fn wait_for(&self, text: &str) -> Result<()> {
        let mut last = String::new();
        while !last.contains(text) {
            last =
                self.log.recv_timeout(PATIENCE).with_context(|| format!("no {text} in the log, which ends: {last}"))?;
        }
        Ok(())
    }

    /// Waits for the end of a reload that [`Signal::HUP`] began.
    pub fn wait_for_reload(&self) -> Result<()> {
        self.wait_for(RELOADED)
    }

    /// Whether a reload has ended since the log was last read. It does not wait.
    pub fn has_reloaded(&self) -> bool {
        self.log.try_iter().any(|line| line.contains(RELOADED))
    }

    /// Moves the thread with this name to a core.
    pub fn pin_thread(&self, name: &str, core: usize) -> Result<()> {
        let mut threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id()))?.flatten();
        let has_name = |folder: &Path| std::fs::read_to_string(folder.join("comm")).is_ok_and(|it| it.trim() == name);
        let thread = threads.find(|thread| has_name(&thread.path())).with_context(|| format!("no thread is {name}"))?;
        set_affinity(Pid::from_raw(thread.file_name().to_string_lossy().parse()?), core)
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    /// Lets the process map only so many more bytes of data than it has.
    pub fn cap_growth(&self, bytes: u64) -> Result<()> {
        let most = Some((self.megabytes("VmData")? * 1e6) as u64 + bytes);
        prlimit(Some(Pid::from_child(&self.child)), Resource::Data, Rlimit { current: most, maximum: most })?;
        Ok(())
    }

    /// The time that its living threads have run.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id()))?.flatten();
        let stats = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("schedstat")).ok());
        Ok(stats.filter_map(|stat| stat.split(' ').next()?.parse::<f64>().ok()).sum::<f64>() / 1e9)
    }

    /// The time that all its threads have run, those that have ended too. It is coarser than [`Self::cpu_seconds`].
    pub fn total_cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let (_, after_name) = stat.rsplit_once(") ").context("no name")?;
        let user_and_system = after_name.split(' ').skip(11).take(2).map(str::parse::<f64>);
        Ok(user_and_system.sum::<Result<f64, _>>()? / rustix::param::clock_ticks_per_second() as f64)
    }

    /// Makes `VmHWM`, the peak of its resident memory, count from now.
    pub fn forget_peak(&self) -> Result<()> {
        Ok(std::fs::write(format!("/proc/{}/clear_refs", self.child.id()), "5")?)
    }

    pub fn megabytes(&self, line: &str) -> Result<f64> {
        megabytes(self.child.id(), line)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // PostgreSQL needs the chance to end its own children.
        if self.signal(Signal::INT).is_ok() {
            std::thread::sleep(Duration::from_millis(100));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Folder {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_string_lossy().into_owned()
    }

    /// Writes a file and returns its path.
    pub fn write(&self, name: &str, content: &str) -> Result<String> {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().context("no folder")?)?;
        std::fs::write(path, content)?;
        Ok(self.path(name))
    }
}
