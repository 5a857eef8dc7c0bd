//! A message that has changed on disk.

use super::*;

#[tokio::test]
async fn a_batch_sets_a_damaged_message_aside_and_gives_the_others() {
    let rig = Rig::Sqlite { folder: tempfile::tempdir().unwrap(), encrypted: false };
    let options = rig.options();
    let bus = Bus::create(&options, stopped_clock()).await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let ids = bus.send_all(&poster, [text("damaged"), text("sound")]).await.unwrap();
    let Location::File(path) = &options.location else { unreachable!() };
    let damage =
        "UPDATE isbm_bodies SET content = x'00' WHERE position = (SELECT min(position) FROM isbm_bodies)";
    rusqlite::Connection::open(path).unwrap().execute(damage, []).unwrap();

    assert_eq!(
        texts_of(&bus.take(&reader, ReceiveOptions { max: 1, ..ReceiveOptions::default() }).await),
        ["sound"]
    );
    let session = Id::parse(&reader).unwrap();
    let [listed] = &bus.list_set_aside(session, 0, 9).await.unwrap()[..] else { panic!("one is set aside") };
    assert_eq!((listed.id.to_string(), listed.reason.contains("changed on disk")), (ids[0].clone(), true));
    assert!(matches!(bus.read_set_aside(session, listed.id).await, Err(Error::Damaged(_))));
    assert_eq!(bus.dispose(session, listed.id, Disposal::Discard).await, Ok(true));
}
