import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;

/** Sends each triple of arguments (method, URL, body) from a client with Java's defaults. */
public class MainJob {
    public static void main(String[] arguments) throws Exception {
        var client = HttpClient.newHttpClient();
        for (int i = 0; i < arguments.length; i += 3) {
            var request = HttpRequest.newBuilder(URI.create(arguments[i + 1]))
                .method(arguments[i], BodyPublishers.ofString(arguments[i + 2]));
            System.out.println(client.send(request.build(), BodyHandlers.ofString()).body());
        }
    }
}
