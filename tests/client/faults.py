"""An httpx transport that reaches a real service, and spoils chosen requests on the way."""

import httpx


class Faulty(httpx.HTTPTransport):
    """Each write takes the next fault: None, "lose answer", "lose request", or a response."""

    def __init__(self, *faults):
        super().__init__(verify=False)
        self.faults, self.writes = list(faults), []

    def handle_request(self, request):
        fault = None
        if request.method in ("POST", "DELETE"):
            self.writes.append(request)
            fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, httpx.Response):
            return fault
        if fault == "lose request":
            raise httpx.WriteError("connection reset")
        response = super().handle_request(request)
        if fault == "lose answer":
            response.close()
            raise httpx.ReadError("connection reset")
        return response

    def keys(self):
        return [request.headers["Idempotency-Key"] for request in self.writes]
