//! A full disk is a 503 that the server recovers from.

use super::*;

/// Posts until a post is refused, and gives those that were not.
fn fill(served: &Served, pair: &Pair) -> Vec<String> {
    let mut posted = Vec::new();
    for number in 0..1_000 {
        let text = format!("{number} {}", "x".repeat(100_000));
        match pair.try_post(served, &text) {
            (201, _) => posted.push(text),
            (status, fault) => {
                let says_so = fault.to_string().contains("disk is full. Nothing was changed");
                assert!(status == 503 && says_so, "{status} {fault}\n{}", served.log());
                return posted;
            }
        }
    }
    panic!("the disk never filled");
}

fn shows_a_full_disk(served: &Served) -> bool {
    let metrics = served.exchange("GET /metrics", "", "");
    let is_full = metrics.contains("\nisbm_store_disk_full 1\n");
    assert_eq!(metrics.contains("\nisbm_store_up 0\n"), is_full);
    assert_eq!(served.call("GET /readyz", "", "").0, 200, "readers must still reach it");
    is_full
}

#[test]
#[ignore = "needs prlimit"]
fn posts_succeed_again_once_the_files_may_grow() {
    let site = Site::sqlite();
    let served = Served::start(&mut site.command(&["prlimit", "--fsize=2000000:unlimited"], &["serve"]));
    let pair = Pair::create(&served);
    let mut posted = fill(&served, &pair);
    assert!(shows_a_full_disk(&served));
    let process = served.child.id().to_string();
    assert!(
        Command::new("prlimit").args(["--fsize=unlimited", "--pid", &process]).status().unwrap().success()
    );
    posted.push("y".repeat(500_000));
    pair.post(&served, posted.last().unwrap());
    assert!(!shows_a_full_disk(&served));
    drop(served);
    assert!(pair.drain(&site.serve(&[])) == posted);
}

#[test]
#[ignore = "needs unshare, and the right to mount a tmpfs in a namespace"]
fn readers_can_empty_a_full_disk() {
    let site = Site::sqlite().with("ISBM_STORE", "small/bus.db");
    let mount = r#"mkdir small && mount -t tmpfs -o size=32m tmpfs small && exec "$0" "$@""#;
    let served = Served::start(&mut site.command(&["unshare", "-rm", "sh", "-c", mount], &["serve"]));
    let pair = Pair::create(&served);
    for _ in 0..2 {
        let mut posted = Vec::new();
        // The first refusal gives up the reserve, which may make room for more.
        while let more @ [_, ..] = &fill(&served, &pair)[..] {
            posted.extend_from_slice(more);
        }
        assert!(posted.len() > 50, "only {} posts fitted", posted.len());
        assert!(pair.drain(&served) == posted);
    }
}

/// A small file system at `small/`, which lasts from one server to the next.
struct SmallDisk<'a> {
    site: &'a Site,
    /// It keeps the namespace alive until its input is closed.
    keeper: std::process::Child,
}

impl<'a> SmallDisk<'a> {
    fn mount(site: &'a Site) -> Self {
        let script = "mkdir small && mount -t tmpfs -o size=32m tmpfs small && touch mounted && exec cat";
        let mut command = Command::new("unshare");
        let keeper =
            command.args(["-rm", "sh", "-c", script]).current_dir(&site.folder).stdin(Stdio::piped());
        let disk = Self { site, keeper: keeper.spawn().unwrap() };
        wait_until("it was mounted", || site.path("mounted").exists());
        disk
    }

    /// Runs `script` beside the disk, and then starts a server.
    fn serve_after(&self, script: &str) -> Served {
        let (keeper, script) = (self.keeper.id().to_string(), format!(r#"{script}; exec "$0" "$@""#));
        let enter =
            ["nsenter", "-t", &keeper, "-U", "-m", "-w", "--preserve-credentials", "sh", "-c", &script];
        Served::start(&mut self.site.command(&enter, &["serve", "--admin", "root:toor"]))
    }
}

#[test]
#[ignore = "needs unshare and nsenter, and the right to mount a tmpfs in a namespace"]
fn a_server_starts_on_a_disk_that_others_have_filled_and_serves_readers_and_says_so() {
    const FILL: &str = "cat /dev/zero >> small/other 2> /dev/null";
    let site = Site::sqlite().with("ISBM_STORE", "small/bus.db");
    let disk = SmallDisk::mount(&site);
    let served = disk.serve_after("true");
    let pair = Pair::create(&served);
    for text in ["first", "second"] {
        pair.post(&served, text);
    }
    stop(served);

    // The second time, the reserve is what the first server set by again as it stopped.
    for text in ["first", "second"] {
        let served = disk.serve_after(FILL);
        assert!(shows_a_full_disk(&served));
        let totals = served.call("GET /admin/totals", "authorization: Basic cm9vdDp0b29y\r\n", "").1;
        assert!(totals["storeProblem"].as_str().unwrap().contains("disk is full"));
        assert_eq!(pair.try_post(&served, "more").0, 503);
        assert_eq!(text_of(&pair.head(&served, "GET").1), text);
        assert_eq!(pair.head(&served, "DELETE").0, 204);
        stop(served);
    }

    // With no reserve and not one free byte it can write nothing, but it starts, and recovers with the disk.
    let served = disk.serve_after(&format!("rm small/bus.db-lock; {FILL}"));
    assert!(shows_a_full_disk(&served));
    std::fs::remove_file(format!("/proc/{}/cwd/small/other", disk.keeper.id())).unwrap();
    pair.post(&served, "third");
    assert!(!shows_a_full_disk(&served));
    assert_eq!(pair.drain(&served), ["third"]);
}
