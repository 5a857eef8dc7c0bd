//! Text in legacy encodings, on its way in and out.

use super::*;

fn subscribed() -> User {
    let user = User::new("");
    user.run("subscribe c --topic T --name n --count 0", "").text();
    user
}

#[test]
fn printed_xml_agrees_with_its_declaration() {
    let user = subscribed();
    let xml = "<?xml version='1.0' encoding='ISO-8859-1'?><a>Öl</a>";
    let post = json!({"topics": ["T"], "messageContent": {"mediaType": "application/xml", "content": xml}});
    let path = format!("POST /sessions/{}/publications", user.served.open("publication", ""));
    assert_eq!(user.served.call(&path, "", post.to_string()).0, 201);
    assert_eq!(
        user.run("subscribe c --name n --count 1", "").text(),
        xml.replace("ISO-8859-1", "UTF-8") + "\n"
    );
}

#[test]
fn a_stated_charset_wins_and_is_corrected_once_the_text_is_utf8() {
    let user = subscribed();
    for (flags, input, media_type, text) in [
        ("--media-type text/csv;charset=cp1250", &b"\xe8erpadlo"[..], "text/csv; charset=utf-8", "čerpadlo"),
        (
            "--media-type text/csv;charset=cp1250 --lines",
            b"\xe8erpadlo\n",
            "text/csv; charset=utf-8",
            "čerpadlo",
        ),
        ("--media-type text/csv;charset=cp1250 --encoding latin-1", b"\xe8", "text/csv; charset=utf-8", "è"),
        ("--media-type text/plain;charset=utf-16", "é".as_bytes(), "text/plain; charset=utf-8", "é"),
        ("--media-type text/plain;charset=latin-1", "é".as_bytes(), "text/plain; charset=utf-8", "é"),
        ("--encoding cp932", b"\x95\x69\x94\xd4", "text/plain", "品番"),
        ("--encoding 936", b"\xc9\xe8\xb1\xb8", "text/plain", "设备"),
    ] {
        user.run(&format!("publish c --topic T {flags}"), input).text();
        let read = &user.run("subscribe c --name n --count 1 --json", "").lines()[0];
        assert_eq!((&read["mediaType"], &read["content"]), (&json!(media_type), &json!(text)), "{flags}");
    }
    user.run("publish c --topic T --media-type text/plain;charset=ebcdic", b"\xc1\xc2")
        .fails(1, "\"ebcdic\" is unknown");
}

#[test]
fn short_chinese_text_is_not_taken_for_damaged_utf8() {
    let user = subscribed();
    // In GBK, three of these four bytes happen to be a character in UTF-8.
    user.run("publish c --topic T", b"type: \xc9\xe8\xb1\xb8").text();
    assert_eq!(user.run("subscribe c --name n --count 1", "").text(), "type: 设备\n");
    user.run("publish c --topic T", b"caf\xc3\xa9 cr\xe8me").fails(1, "UTF-8 but for a byte on line 1");
    user.run("publish c --topic T", b"type: \xe8\xae\xbe\xe5\xa4").fails(1, "--encoding");
}
