import java.net.Authenticator;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.PasswordAuthentication;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import javax.jws.WebService;
import javax.xml.ws.BindingProvider;
import javax.xml.ws.Endpoint;
import javax.xml.ws.soap.MTOMFeature;

/**
 * Takes JAX-WS through a locked channel, a post, a callback, a read and a fault.
 *
 * <p>Its arguments are the SOAP version, 1.1 or 1.2, and any of `mtom` and `authenticator`.
 */
public class RoundTrip {
    static final CompletableFuture<String> notified = new CompletableFuture<>();

    @WebService(endpointInterface = "listener.NotificationService", targetNamespace = "http://www.openoandm.org/isbm/")
    public static class Listener implements listener.NotificationService {
        public void notifyListener(String session, String message, List<String> topics, String request) {
            notified.complete(message + " " + topics);
        }
    }

    static void check(boolean holds, String what) {
        if (!holds) {
            throw new AssertionError(what);
        }
    }

    public static void main(String[] arguments) {
        try {
            run(List.of(arguments));
        } catch (Throwable failure) {
            failure.printStackTrace();
            System.exit(1);
        }
        // The listener's threads would keep the process alive.
        System.exit(0);
    }

    static void run(List<String> options) throws Exception {
        boolean soap12 = options.contains("1.2");
        var mtom = new MTOMFeature(options.contains("mtom"));
        var providers = new provider.ProviderPublicationService_Service();
        var consumers = new consumer.ConsumerPublicationService_Service();
        var posting = soap12 ? providers.getProviderPublicationServiceSoap12(mtom) : providers.getProviderPublicationServiceSoap(mtom);
        var reading = soap12 ? consumers.getConsumerPublicationServiceSoap12(mtom) : consumers.getConsumerPublicationServiceSoap(mtom);

        try {
            posting.openPublicationSession("Orders");
            check(false, "the channel is locked");
        } catch (provider.OpenPublicationSessionChannelFault | com.sun.xml.ws.client.ClientTransportException refused) {
            check(refused.getMessage().contains(options.contains("authenticator") ? "401" : "none came"), refused.toString());
        }
        if (options.contains("authenticator")) {
            Authenticator.setDefault(new Authenticator() {
                protected PasswordAuthentication getPasswordAuthentication() {
                    return new PasswordAuthentication("erp", "secret".toCharArray());
                }
            });
        } else {
            for (Object port : List.of(posting, reading)) {
                ((BindingProvider) port).getRequestContext().putAll(
                    Map.of(BindingProvider.USERNAME_PROPERTY, "erp", BindingProvider.PASSWORD_PROPERTY, "secret"));
            }
        }

        var http = com.sun.net.httpserver.HttpServer.create(new InetSocketAddress(InetAddress.getByName("127.0.0.1"), 0), 0);
        var binding = soap12 ? javax.xml.ws.soap.SOAPBinding.SOAP12HTTP_BINDING : javax.xml.ws.soap.SOAPBinding.SOAP11HTTP_BINDING;
        var endpoint = Endpoint.create(binding, new Listener());
        endpoint.publish(http.createContext("/listener"));
        http.start();

        var topics = List.of("Released");
        var listenerUrl = "http://127.0.0.1:" + http.getAddress().getPort() + "/listener";
        var reader = reading.openSubscriptionSession("Orders", topics, listenerUrl, null, null);
        var writer = posting.openPublicationSession("Orders");
        var bytes = new byte[100_000];
        new Random(1).nextBytes(bytes);
        var content = new provider.BinaryContent();
        content.setContent(bytes);
        var id = posting.postPublication(writer, content, topics, null, null);
        check(notified.get(60, TimeUnit.SECONDS).equals(id + " [Released]"), "the callback names the message");

        var message = reading.readPublication(reader);
        check(Arrays.equals(((consumer.BinaryContent) message.getMessageContent()).getContent(), bytes), "the bytes are the same");
        var headers = ((BindingProvider) reading).getResponseContext().get("javax.xml.ws.http.response.headers").toString();
        check(headers.contains("multipart/related") == mtom.isEnabled(), headers);
        reading.removePublication(reader);
        check(reading.readPublication(reader) == null, "the queue is empty");

        reading.closeSubscriptionSession(reader);
        try {
            reading.readPublication(reader);
            check(false, "the session is closed");
        } catch (consumer.ReadPublicationSessionFault fault) {
            check(fault.getMessage().contains("session does not exist"), fault.getMessage());
        }
    }
}
