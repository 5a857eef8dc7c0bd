//! A database that returns to an earlier state under a running server, as after a restore or a failover.

use super::*;

struct Backup {
    live: rusqlite::Connection,
    _folder: tempfile::TempDir,
}

impl Backup {
    fn take(options: &StoreOptions) -> Self {
        let Location::File(path) = &options.location else { unreachable!() };
        let (live, folder) = (rusqlite::Connection::open(path).unwrap(), tempfile::tempdir().unwrap());
        let copy = folder.path().join("copy.db");
        for sql in ["VACUUM INTO ?", "ATTACH ? AS copy"] {
            live.execute(sql, [copy.to_str().unwrap()]).unwrap();
        }
        Self { live, _folder: folder }
    }

    fn restore(&self) {
        let script = "SELECT group_concat(printf('DELETE FROM main.%s; INSERT INTO main.%s SELECT * FROM copy.%s;', \
            name, name, name), '') FROM copy.sqlite_schema WHERE type = 'table' AND name LIKE 'isbm%'";
        let script: String = self.live.query_row(script, [], |row| row.get(0)).unwrap();
        self.live
            .execute_batch(&format!("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE; {script} COMMIT"))
            .unwrap();
    }
}

fn rig() -> Rig {
    Rig::Sqlite { folder: tempfile::tempdir().unwrap(), encrypted: false }
}

#[tokio::test]
async fn every_subscriber_that_the_database_has_gets_the_next_post() {
    for opens_another in [true, false] {
        let rig = rig();
        let options = rig.options();
        let bus = Bus::create(&options, stopped_clock()).await;
        let (poster, mut readers) = (bus.publisher().await, vec![bus.subscriber().await]);
        let backup = Backup::take(&options);
        bus.subscriber().await;
        bus.publish_on(&poster, text("forgotten")).await;
        backup.restore();
        bus.advance(1);
        if opens_another {
            readers.push(bus.subscriber().await);
        }
        bus.publish_on(&poster, text("next")).await;
        for reader in readers {
            assert_eq!(bus.head(&reader).await.as_deref(), Some("next"));
        }
    }
}

#[tokio::test]
async fn the_tokens_that_the_database_has_are_the_ones_that_count() {
    for changes_again in [true, false] {
        let rig = rig();
        let options = rig.options();
        let bus = Bus::create(&options, stopped_clock()).await;
        let declared = isbm_model::Channel::new(uri("/p"), isbm_model::ChannelType::Publication);
        let poster = bus.publisher().await;
        bus.declare_channel(&declared, Some(&[token("first")])).await.unwrap();
        let backup = Backup::take(&options);
        bus.declare_channel(&declared, Some(&[token("forgotten")])).await.unwrap();
        let post = async |name| bus.post_publication(&user(name), &poster, text("a")).await.map(drop);
        assert_eq!(post("forgotten").await, Ok(()));
        backup.restore();
        bus.advance(1);
        if changes_again {
            bus.declare_channel(&declared, Some(&[token("first"), token("second")])).await.unwrap();
        }
        assert_eq!((post("forgotten").await, post("first").await), (Err(Error::NoSession), Ok(())));
    }
}
