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

#[test]
#[ignore = "needs prlimit"]
fn posts_succeed_again_once_the_files_may_grow() {
    let site = Site::sqlite();
    let served = Served::start(&mut site.command(&["prlimit", "--fsize=2000000:unlimited"], &["serve"]));
    let pair = Pair::create(&served);
    let mut posted = fill(&served, &pair);
    let process = served.child.id().to_string();
    assert!(
        Command::new("prlimit").args(["--fsize=unlimited", "--pid", &process]).status().unwrap().success()
    );
    posted.push("y".repeat(500_000));
    pair.post(&served, posted.last().unwrap());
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
