// Takes Mono's generated proxies through a locked channel, a post, a callback, a read and a fault.

using System;
using System.IO;
using System.Linq;
using System.Net;
using System.Net.Sockets;
using System.Text;
using System.Web.Services.Protocols;
using System.Xml;

class RoundTrip {
    static void Check(bool holds, string what) {
        if (!holds) throw new Exception(what);
    }

    // HttpListener cannot pick a free port, so this reads one request by hand.
    static XmlDocument ReceiveCallback(TcpListener listener) {
        using (var connection = listener.AcceptTcpClient()) {
            var input = new StreamReader(connection.GetStream());
            var length = 0;
            for (string line; (line = input.ReadLine()) != "";) {
                if (line.ToLowerInvariant().StartsWith("content-length:")) length = int.Parse(line.Split(':')[1]);
            }
            var body = new char[length];
            input.ReadBlock(body, 0, length);
            var reply = Encoding.ASCII.GetBytes("HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
            connection.GetStream().Write(reply, 0, reply.Length);
            var envelope = new XmlDocument();
            envelope.LoadXml(new string(body));
            return envelope;
        }
    }

    static void Main() {
        var provider = new Provider.ProviderPublicationService();
        var consumer = new Consumer.ConsumerPublicationService();
        try {
            provider.OpenPublicationSession("Orders");
            Check(false, "the channel is locked");
        } catch (WebException refused) {
            Check(((HttpWebResponse)refused.Response).StatusCode == HttpStatusCode.Unauthorized, refused.ToString());
        }
        provider.Credentials = consumer.Credentials = new NetworkCredential("erp", "secret");

        var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        var topics = new[] { "Released" };
        var reader = consumer.OpenSubscriptionSession("Orders", topics, "http://" + listener.LocalEndpoint, null, null);
        var writer = provider.OpenPublicationSession("Orders");
        var bytes = new byte[100000];
        new Random(1).NextBytes(bytes);
        var id = provider.PostPublication(writer, new Provider.BinaryContent { Content = bytes }, topics, null, null);
        var named = ReceiveCallback(listener).GetElementsByTagName("MessageID", "http://www.openoandm.org/isbm/");
        Check(named[0].InnerText == id, "the callback names the message");

        var message = consumer.ReadPublication(reader);
        Check(((Consumer.BinaryContent)message.MessageContent).Content.SequenceEqual(bytes), "the bytes are the same");
        consumer.RemovePublication(reader);
        Check(consumer.ReadPublication(reader) == null, "the queue is empty");

        consumer.CloseSubscriptionSession(reader);
        try {
            consumer.ReadPublication(reader);
            Check(false, "the session is closed");
        } catch (SoapException fault) {
            Check(fault.Detail.FirstChild.LocalName == "SessionFault", fault.Detail.OuterXml);
        }
    }
}
