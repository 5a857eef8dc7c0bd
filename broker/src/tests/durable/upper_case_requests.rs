//! Format 1 filed an RC6 response under its request's id as the caller wrote it.

use super::{
    super::ids::{response_sessions, response_to},
    *,
};

#[tokio::test]
async fn a_response_that_is_filed_in_upper_case_is_read_before_newer_ones() {
    let rig = Rig::Sqlite { folder: tempfile::tempdir().unwrap(), encrypted: false };
    let (options, rc6) = (rig.options(), anyone().speaking(Protocol::Rc6));
    let bus = Bus::create(&options, stopped_clock()).await;
    let [reader, poster] = response_sessions(&bus).await;
    let request = "ABCDEF00-0000-4000-8000-000000000000";
    bus.post_response(&rc6, &poster, request, text("older")).await.unwrap();
    let Location::File(path) = &options.location else { unreachable!() };
    let hash = ring::digest::digest(&ring::digest::SHA256, request.as_bytes());
    let file = rusqlite::Connection::open(path).unwrap();
    file.execute("UPDATE isbm_queues SET request = ?1", [&hash.as_ref()[..16]]).unwrap();
    bus.post_response(&rc6, &poster, request, text("newer")).await.unwrap();

    for expected in [Some("older"), Some("newer"), None] {
        assert_eq!(response_to(&bus, &reader, ReadResponse, request).await.as_deref(), expected);
        bus.remove(&rc6, &reader, ReadResponse, None, None).await.unwrap();
    }
}
