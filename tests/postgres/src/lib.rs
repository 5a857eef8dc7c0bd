//! Throwaway PostgreSQL clusters on loopback, for tests. Everything here blocks, and panics on failure.
//!
//! PostgreSQL's programs are looked for on the `PATH` and where Debian puts them.

use std::{
    fs,
    io::Write,
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

/// Stops the cluster and deletes it once its input ends, which it does however the tests' process ends.
const WATCHDOG: &str = r#"trap '' INT TERM; read _; [ -s "$1/pooler.pid" ] && kill -9 "$(cat "$1/pooler.pid")"
    "$0" stop -s -m immediate -D "$1/data"; rm -rf "$1""#;

/// The URL of an empty database, in a cluster that all tests of this process share.
pub fn new_database() -> String {
    static SHARED: LazyLock<Cluster> = LazyLock::new(Cluster::start);
    // A loaded machine must not look like a database that is away.
    format!("{}?reply_timeout=120", SHARED.new_database())
}

/// A cluster of its own, for a test that stops, restarts or configures it. Its one user is `isbm`.
pub struct Cluster {
    folder: PathBuf,
    port: u16,
    watchdog: Child,
    databases: AtomicU32,
}

impl Cluster {
    /// Its configuration has `synchronous_commit` off, which the store must not go by.
    pub fn start() -> Self {
        let mut cluster = Self::empty();
        run(cluster.as_owner("initdb").args([
            "-D",
            "data",
            "-U",
            "isbm",
            "-A",
            "trust",
            "-N",
            "--no-locale",
            "-E",
            "UTF8",
        ]));
        cluster.configure(
            "listen_addresses = '127.0.0.1'\nunix_socket_directories = ''\nshared_buffers = 32MB\n\
             max_connections = 200\nfsync = off\nsynchronous_commit = off\nwal_keep_size = 256MB",
        );
        cluster.start_on_a_free_port();
        cluster
    }

    /// Starts a standby, and makes this cluster's commits wait for it.
    pub fn start_synchronous_standby(&self) -> Self {
        let mut standby = Self::empty();
        let source = self.url("postgres");
        run(standby.as_owner("pg_basebackup").args(["-D", "data", "-R", "-N", "-c", "fast", "-d", &source]));
        standby.start_on_a_free_port();
        self.configure("synchronous_standby_names = '*'");
        self.control(&["reload"]);
        self.wait_until("SELECT count(*) = 1 FROM pg_stat_replication WHERE sync_state = 'sync'");
        standby
    }

    fn empty() -> Self {
        let folder = tempfile::Builder::new().prefix("isbm-postgres-").tempdir().unwrap().keep();
        hand_over(&folder);
        let mut watchdog = Command::new("sh");
        watchdog.args(["-c", WATCHDOG]).arg(program("pg_ctl")).arg(&folder).current_dir("/");
        drop_root(&mut watchdog);
        let watchdog =
            watchdog.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        Self { folder, port: 0, watchdog, databases: AtomicU32::new(0) }
    }

    /// Another process may take the port first.
    fn start_on_a_free_port(&mut self) {
        for _ in 0..5 {
            self.port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            self.configure(&format!("port = {}", self.port));
            if self.pg_ctl(&["start"]).output().unwrap().status.success() {
                return;
            }
        }
        panic!("PostgreSQL did not start:\n{}", self.log());
    }

    /// Starts PgBouncer in transaction mode, with few connections, and gives its URL for the database `postgres`.
    pub fn start_pooler(&self) -> String {
        let (folder, port) = (self.folder.display(), self.port);
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={port} user=isbm\n[pgbouncer]\nunix_socket_dir = {folder}\n\
             auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n\
             pidfile = pooler.pid\nlogfile = pooler.log\n"
        );
        self.install("pooler.ini", &settings);
        let debian = Path::new("/usr/sbin/pgbouncer");
        let mut pooler = Command::new(if debian.exists() { debian } else { Path::new("pgbouncer") });
        drop_root(pooler.args(["-dq", "data/pooler.ini"]).current_dir(&self.folder));
        run(&mut pooler);
        let started = Instant::now();
        while !self.folder.join("pooler.pid").exists() || !self.folder.join(".s.PGSQL.6432").exists() {
            assert!(started.elapsed() < Duration::from_secs(120), "PgBouncer did not start");
            std::thread::sleep(Duration::from_millis(10));
        }
        format!("postgres://isbm@{}/postgres", folder.to_string().replace('/', "%2F") + ":6432")
    }

    /// Suspends its processes, so that it takes connections and answers nothing, until the result is dropped.
    pub fn freeze(&self) -> Frozen {
        let lock = fs::read_to_string(self.folder.join("data/postmaster.pid")).unwrap();
        let postmaster = lock.lines().next().unwrap();
        run(Command::new("sh").args(["-c", "kill -s STOP $0", postmaster]));
        let children = fs::read_to_string(format!("/proc/{postmaster}/task/{postmaster}/children")).unwrap();
        let frozen = Frozen(format!("{postmaster} {children}"));
        run(Command::new("sh").args(["-c", "kill -s STOP $0", &frozen.0]));
        frozen
    }

    /// `127.0.0.1:PORT`.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    /// The URL of one of its databases. `postgres` is there from the start.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://isbm@{}/{database}", self.address())
    }

    /// The URL of a new, empty database.
    pub fn new_database(&self) -> String {
        let name = format!("bus{}", self.databases.fetch_add(1, Ordering::Relaxed));
        sql(&self.url("postgres"), &format!("CREATE DATABASE {name}"));
        self.url(&name)
    }

    /// Adds lines to `postgresql.conf`, for the next reload or restart.
    pub fn configure(&self, lines: &str) {
        let mut file =
            fs::File::options().append(true).open(self.folder.join("data/postgresql.conf")).unwrap();
        writeln!(file, "{lines}").unwrap();
    }

    /// Writes a file into the data folder, for the server alone to read.
    pub fn install(&self, name: &str, text: &str) {
        let path = self.folder.join("data").join(name);
        fs::write(&path, text).unwrap();
        hand_over(&path);
    }

    /// Runs `pg_ctl`, as in `["stop", "-m", "immediate"]`, and waits for the effect.
    pub fn control(&self, arguments: &[&str]) {
        let output = self.pg_ctl(arguments).output().unwrap();
        assert!(output.status.success(), "pg_ctl {arguments:?}: {output:?}\n{}", self.log());
    }

    /// Waits until a query on the database `postgres` gives true.
    pub fn wait_until(&self, query: &str) {
        let started = Instant::now();
        while sql(&self.url("postgres"), query) != "t" {
            assert!(started.elapsed() < Duration::from_secs(120), "never true: {query}\n{}", self.log());
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    fn pg_ctl(&self, arguments: &[&str]) -> Command {
        let mut command = self.as_owner("pg_ctl");
        command.args(arguments).args(["-D", "data", "-l", "log", "-t", "120"]);
        command
    }

    fn as_owner(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        drop_root(command.current_dir(&self.folder).env("HOME", &self.folder).stdin(Stdio::null()));
        command
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.join("log")).unwrap_or_default()
    }
}

/// The ids of a cluster's suspended processes.
pub struct Frozen(String);

impl Drop for Frozen {
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", "kill -s CONT $0", &self.0]).status();
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.watchdog.wait();
    }
}

/// `psql` itself, without the wrapper by which Debian sets libpq's variables.
pub fn psql() -> Command {
    Command::new(program("psql"))
}

/// Runs SQL through `psql`, and gives its bare output.
pub fn sql(url: &str, statements: &str) -> String {
    let url = url.split_once('?').map_or(url, |(base, _)| base);
    let mut psql = psql();
    let psql = psql.args(["-XAtq", "-v", "ON_ERROR_STOP=1", url]).stdin(Stdio::piped());
    let mut psql = psql.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    psql.stdin.take().unwrap().write_all(statements.as_bytes()).unwrap();
    let output = psql.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// What `pg_dump` gives for the database, without comments and the lines that differ from run to run.
pub fn dump(url: &str) -> String {
    let url = url.split_once('?').map_or(url, |(base, _)| base);
    let output = Command::new(program("pg_dump")).args(["--no-owner", url]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let is_noise = |line: &str| {
        line.is_empty() || ["--", "\\restrict", "\\unrestrict"].iter().any(|start| line.starts_with(start))
    };
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .filter(|line| !is_noise(line))
        .flat_map(|line| [line, "\n"])
        .collect()
}

fn program(name: &str) -> PathBuf {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let newest =
        debian.map(|version| version.path().join("bin")).filter(|bin| bin.join("initdb").exists()).max();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let initdb = std::env::split_paths(&path)
        .chain(newest)
        .find_map(|folder| folder.join("initdb").canonicalize().ok());
    initdb.expect("this test needs PostgreSQL, and initdb was not found").with_file_name(name)
}

fn run(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// PostgreSQL refuses to run as root, so there it runs as `nobody`.
#[cfg(unix)]
static STAND_IN: LazyLock<Option<u32>> = LazyLock::new(|| {
    let own = tempfile::tempfile().unwrap().metadata().unwrap();
    (std::os::unix::fs::MetadataExt::uid(&own) == 0).then_some(65_534)
});

#[cfg_attr(not(unix), expect(unused_variables))]
fn drop_root(command: &mut Command) {
    #[cfg(unix)]
    if let Some(user) = *STAND_IN {
        use std::os::unix::process::CommandExt;
        command.uid(user).gid(user);
    }
}

#[cfg_attr(not(unix), expect(unused_variables))]
fn hand_over(path: &Path) {
    #[cfg(unix)]
    {
        let mode = if path.is_dir() { 0o700 } else { 0o600 };
        fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
        std::os::unix::fs::chown(path, *STAND_IN, *STAND_IN).unwrap();
    }
}
